# For `make data`: each data file behind a published table, who made and labelled it, the recipe in
# simcd/bench/data/public/, and its sources at fixed commits.
data_dir: data
downloads: resources
files:
  cortex_zeisel2015_4000genes.h5ad:  # Zeisel et al. 2015, GSE60361
    recipe: paper.cortex
    sources:
      logs:
        url: https://raw.githubusercontent.com/solevillar/scGeneFit-python/19c8a697519ea3e247916696b8fbec3e86c0a6e8/scGeneFit/data_files/zeisel_data.mat
        checksum: sha256:c938e0ac6436f382bdc7447f796c676dea76a11a0aa1b713ca5f61b67c4f74d8
      labels:
        url: https://raw.githubusercontent.com/solevillar/scGeneFit-python/19c8a697519ea3e247916696b8fbec3e86c0a6e8/scGeneFit/data_files/zeisel_names.mat
        checksum: sha256:a7466623cf24864a64f402c893644c4950201984f8c55ee09de333820ca69f56
      cells:
        url: https://raw.githubusercontent.com/scverse/scvi-tools/4496fb03b45c1d19b33e93212ce112390d65f8a7/tests/data/expression.bin
        checksum: sha256:6d1901a1a1fc96a632e83309969a2594127a9b2587b0de3e823281df29d0272a
  pbmc4k_half_scvi_labels.h5ad:  # 10x Genomics; labels by Lopez et al. 2018
    recipe: paper.pbmc4k
    sources:
      counts:
        url: https://raw.githubusercontent.com/constantAmateur/SoupX/a01ddb0ec1b484b8e1faa205c731e797ee3f610a/data/PBMC_sc.RData
        checksum: sha256:6ce9a1348e8e8e2a578388a1b506c862cd96e7da67f26b3a308b3e762e13217e
      labels:
        url: https://raw.githubusercontent.com/YosefLab/scVI-data/58027751bad1f412634936eb2760dbc6649a989e/pbmc_metadata.pickle
        checksum: sha256:a7b8b2a5cec508b8f3c080aa28bcc3c6be34ab249bacc4c6b8bc1cec3a966e07
  pbmc_bulk_de_gene_info.csv:  # Lopez et al. 2018
    sources:
      table:
        url: https://raw.githubusercontent.com/YosefLab/scVI-data/af634e1a4bd7ff3c8312e09b945aeed6ddd7b7a6/gene_info.csv
        checksum: sha256:cc33ad3226e9750de0f1d9782b9021d6a82224f6dde43005e6d6558eb560f9d5
  hypothalamus_campbell2017_200cells.h5ad:  # Campbell et al. 2017, GSE93374
    recipe: paper.hypothalamus
    sources:
      study:
        url: https://raw.githubusercontent.com/mmkhan19/singleCellTK/6df631cbeb74c6dc46210c948f1eaf1a9dc765c5/data/campbellBrainSubset.rda
        checksum: sha256:921e4641385f27dbb99d485e0bbe3a695b7eaf79bdf32b9427299ce2d359e0f1
  go_mouse_annotation.tsv.gz:  # Gene Ontology Consortium, July 2020
    recipe: paper.go_annotation
    sources:
      pairs:
        url: https://raw.githubusercontent.com/sarbal/EGAD/d06b445ebb1f229dff95a4b2752d09f963edef34/data/GO.mouse.RData
        checksum: sha256:e2fdc39d6686dda5bc7b86f835656a528172c30d9a2442e11e1e737529eecfa3
  go_terms.tsv.gz:  # Gene Ontology Consortium, July 2020
    recipe: paper.go_terms
    sources:
      terms:
        url: https://raw.githubusercontent.com/sarbal/EGAD/79349721cae5c2f6556a37fc97d28f2b8e0a2150/data/GO.voc.RData
        checksum: sha256:f612c2e17db4519a4494df1d8ab81ae6bc5cf51ddf73b85f1c3b861d1dd39b4a
  kang2018_ifnb_2800cells.h5ad:  # Kang et al. 2018, GSE96583
    recipe: samples.kang
    sources:
      study:
        url: https://raw.githubusercontent.com/Wang-Cankun/iris3api/cdb9c99ee32c7494f04174e9278315104c367889/data/ifnb_2800.rda
        checksum: sha256:e81d90bac3f120583b171655412c3866bb6ac9ca73c219e7ffa584be9b709c6f
      ctrl:
        url: https://raw.githubusercontent.com/yelabucsf/demuxlet_paper_code/b02c79aeaee373b8798b894fcc35160ea99935cc/fig3/ye1.ctrl.8.10.sm.best
        checksum: sha256:2eb8556fa52ed03b598463ac844af68e09492d963960e4c260503fad6b00c393
      stim:
        url: https://raw.githubusercontent.com/yelabucsf/demuxlet_paper_code/b02c79aeaee373b8798b894fcc35160ea99935cc/fig3/ye2.stim.8.10.sm.best
        checksum: sha256:dbed385727f880920a35acf82e3354161ca51a00bddeea4e7fac6fcdde73dfb5
  kang2018_ctrl_only_8donors.h5ad:  # Kang et al. 2018, GSE96583
    recipe: samples.kang_controls
    sources:
      study:
        url: https://raw.githubusercontent.com/HelenaLC/muscat/d5acab66a2468bb51368f527b6cd617de8253a67/data/kang_se.rda
        checksum: sha256:f2d6728424b2d40a88ee6c6c2a1f543e9dc798e98990c4f11b5a625470ffe285
  onek1k_40donors.h5ad:  # Yazar et al. 2022
    recipe: samples.onek1k
    sources:
      study:
        url: https://raw.githubusercontent.com/chrisycd/scDesignPop/e05f1f9c873d413d70efd12d065e6cc53eded081/data/example_sce.rda
        checksum: sha256:36f0d47be65fda1b79c0faa6f6120bd8ae54f9261ae6807dd80f958edefe9101
  onek1k_bcells_100donors.h5ad:  # Yazar et al. 2022
    recipe: samples.onek1k
    sources:
      study:
        url: https://raw.githubusercontent.com/chrisycd/scDesignPop/e05f1f9c873d413d70efd12d065e6cc53eded081/data/example_sce_Bcell.rda
        checksum: sha256:1db3f7a5c5b97744194a858a83307abec3cf56e7a6595812ec389a0f63df3442
  tal1_chimera.h5ad:  # Pijuan-Sala et al. 2019
    recipe: samples.chimera
    sources:
      study:
        url: https://raw.githubusercontent.com/MarioniLab/miloDE/8e3c91fe961797eaef76f4a395977e8ba11150dd/data/sce_mouseEmbryo.rda
        checksum: sha256:58073bad2368d7d8234c465a59c4b52fd6322cc16d00a8b1d563d406241d6d24
  cortex_nuclei_23donors.h5ad:  # Velmeshev et al. 2019
    recipe: samples.nuclei
    sources:
      donors:
        url: https://raw.githubusercontent.com/mqzhanglab/BSDE/ceba5e2248d73a54c25677a4ca122c82a4c78046/mydata/autism/meta_PFCL23_100x10perc.rds
        checksum: sha256:5d47e8735b8bd01e8abd35d4cc490c0d750494b970856672131169e25e3bd134
      AST-FB:
        url: https://raw.githubusercontent.com/Sun-lab/ideas_pipeline/96fee970254b5240da09a2fc42b17c3056d77256/Autism/data/ct_mtx/PFC_AST-FB.rds
        checksum: sha256:b9a1a1c80caf25a7379433691f9164b555d53a42ea7933b9ffb7d50dee36525c
      Endothelial:
        url: https://raw.githubusercontent.com/Sun-lab/ideas_pipeline/96fee970254b5240da09a2fc42b17c3056d77256/Autism/data/ct_mtx/PFC_Endothelial.rds
        checksum: sha256:3278b29a9815334944f33f56acf3fede4b399d1d2e352df7dadacab076f418fc
      Microglia:
        url: https://raw.githubusercontent.com/Sun-lab/ideas_pipeline/96fee970254b5240da09a2fc42b17c3056d77256/Autism/data/ct_mtx/PFC_Microglia.rds
        checksum: sha256:6607c9a69d1dc959643969a46108a45619d897f473b9eeefca21ce6adcf0d957
  spleen_shallow.h5ad:  # Jaitin et al. 2014
    recipe: samples.spleen
    sources:
      study:
        url: https://raw.githubusercontent.com/kkdey/singlecellRNAseqData/1981f6d9419f092dd7cb54073aebc49e96f8f9b3/data/MouseJaitinSpleen.rda
        checksum: sha256:a76dae744ca96bb74369c35a2919ec617bd7d7f56e3bf7616f2ef20ade5aee2b
  mesc_smartseq.h5ad:  # Kolodziejczyk et al. 2015
    recipe: samples.stem_cells
    sources:
      study:
        url: https://raw.githubusercontent.com/SydneyBioX/scMerge/5a7696f99bea3fa648f6d56d2b04a0a8050a4f49/data/example_sce.rda
        checksum: sha256:ba03f5b1cc072d018d4e2bbfe8d9da2447eeda7288f382293bcf7cf2597dee00
  pig_airway_cftr.h5ad:  # Thurman et al. 2021
    recipe: samples.pig_airway
    sources:
      study:
        url: https://raw.githubusercontent.com/jasonratcliff/aggregateBioVar/4a08ca2f3cb571f0cd4fd2b8622b1335d1622444/data/small_airway.rda
        checksum: sha256:abaa7caa61aa73ea13b979206dcafdd231be8670c42b24523d8de47d3fbd97c9
  liver_9mice.h5ad:  # The Tabula Muris Consortium 2020
    recipe: samples.liver
    sources:
      study:
        url: https://raw.githubusercontent.com/CyrilLagger/scDiffCom/7d8a1ff5a598894e891dd4fe668ec74e896917de/data/seurat_sample_tms_liver.rda
        checksum: sha256:29e6843eedea380c9e14db5845ea17674d94fb8c42baa8193e0242a9dacab5d2
  mucosa_read_counts.h5ad:  # The source does not name its authors
    recipe: samples.mucosa
    sources:
      study:
        url: https://raw.githubusercontent.com/kdzimm/hierarchicell/57c247449765f655b2968aadfff8a580a53dd611/R/sysdata.rda
        checksum: sha256:b398adf25de2e68d5be78e6766f90f52e1622c3a78452c37a384ffdc9553bbaa
  mixology_5batches.h5ad:  # Tian et al. 2019
    recipe: samples.mixology_batches
    sources:
      sc_celseq2:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2.count.csv.gz
        checksum: sha256:a82aa89b8995aed412f4260c0adb343967e33a801af6f2e0aa647c1d897a5a21
      sc_celseq2_cells:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2.metadata.csv.gz
        checksum: sha256:78429916bac394d92d8c972059a8f195c5479ce578da04f1eb3ba599585ef3d9
      sc_dropseq:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_dropseq.count.csv.gz
        checksum: sha256:98c0bb6a9fbf4b93967ef82cef9985d7691cf59a31dc5b0b3699f70ed1a0fd08
      sc_dropseq_cells:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_dropseq.metadata.csv.gz
        checksum: sha256:4c48f3e13778e89192d9861095bc102cc0deb9eba1a7f47a093f5a058ce1aa6a
      sc_celseq2_5cl_p1:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2_5cl_p1.count.csv.gz
        checksum: sha256:577324d2fd427685144420536489202c68ae98cb22f5825c40c8cf41c5fe0a07
      sc_celseq2_5cl_p1_cells:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2_5cl_p1.metadata.csv.gz
        checksum: sha256:a6f5b206f891113162d2c9af27860c187a04ccd8848f9bc29be97dfa95eeadc4
      sc_celseq2_5cl_p2:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2_5cl_p2.count.csv.gz
        checksum: sha256:c6ef3df82d9fa44598ee15d8a07113c44a830ee3d2e3205c93590d594240bab5
      sc_celseq2_5cl_p2_cells:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2_5cl_p2.metadata.csv.gz
        checksum: sha256:06d2f3b9fd646b4a3c1e6d1af7205c7eec1017bfab9a4c68853f9a3fc97be836
      sc_celseq2_5cl_p3:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2_5cl_p3.count.csv.gz
        checksum: sha256:e535abac653a5a3ee44eff88345db2315693732f679156ab20ee924b21bced9a
      sc_celseq2_5cl_p3_cells:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_celseq2_5cl_p3.metadata.csv.gz
        checksum: sha256:c373869c9d3bbca9dc7773a8b8ef65e6035c939d45b18cb410fede526770eadb
  composition/lung_fibrosis_habermann.csv:  # Habermann et al. 2020
    recipe: samples.lung_cell_counts
    sources:
      cells:
        url: https://raw.githubusercontent.com/mqzhanglab/BSDE/ceba5e2248d73a54c25677a4ca122c82a4c78046/mydata/IPF/tmeta.rds
        checksum: sha256:7124eeb3ddd36f6bb134024aa9ab6d58ac6a82091a5f4af5faf1bbb4f864c0f2
  mixology_10x_5lines_500genes.h5ad:  # Tian et al. 2019
    recipe: tissues.mixology
    sources:
      study:
        url: https://raw.githubusercontent.com/PLN-team/PLNmodels/aefcbe047ec60cebea764a072dad6037ee329e12/data/scRNA.rda
        checksum: sha256:fb6d091ca8401873af9d0007a74f4537821335a39be4c8b1611cc7064501d3b4
      cells:
        url: https://raw.githubusercontent.com/LuyiTian/sc_mixology/7d00ffb0bd043467f365a9358d7312f294f13c9f/data/csv/sc_10x_5cl.metadata.csv.gz
        checksum: sha256:ea139734c1634f1a3dfb70df6df5da47d1fb8732fe27951b410435d2382c6abd
  pbmc_facs.h5ad:  # Zheng et al. 2017; labelled by sorting
    recipe: tissues.sorted_blood
    sources:
      study:
        url: https://raw.githubusercontent.com/stephenslab/fastTopics/8406f5f4de379e7ff8b43ecfee93cca42a8e7a57/data/pbmc_facs.RData
        checksum: sha256:90ae0879b8c7ba4d456f9a0d1be964213b0dda6788a7b05b48d867b9f76f2946
  bladder.h5ad:  # Mouse bladder; the source does not name its authors
    recipe: tissues.bladder
    sources:
      study:
        url: https://raw.githubusercontent.com/ttgump/scDCC/142e4e0370f4134751e92a160f95f97fce8db369/data/Small_Datasets/mouse_bladder_cell_select_2100.h5
        checksum: sha256:4e686932884fc04d8bc9a92dad1a648d6e23f490b0c106903bca95d68093f591
  gut_haber.h5ad:  # Haber et al. 2017
    recipe: tissues.gut
    sources:
      study:
        url: https://raw.githubusercontent.com/JSB-UCLA/scDesign2/f32cfe0ec4cbfb48af5781502c92cec0d7ef0552/inst/extdata/mouse_sie_10x_demo.rds
        checksum: sha256:a6f9996fdcab2ea4bb10c64c2dbaaa7d140bf1e2e9a5727a4424bbfd83ad5e02
  paul_myeloid.h5ad:  # Paul et al. 2015
    recipe: tissues.myeloid
    sources:
      study:
        url: https://raw.githubusercontent.com/statOmics/tradeSeq/02a9050674d8f0c0ebae8688fa9326dd76360d7d/data/countMatrix.rda
        checksum: sha256:9d4717ce531e414ea0573a45f02c23c3b571b5fc37a52a65be124f0537c070a8
      labels:
        url: https://raw.githubusercontent.com/statOmics/tradeSeq/02a9050674d8f0c0ebae8688fa9326dd76360d7d/data/celltype.rda
        checksum: sha256:caddbfd93b3012af784ae54773c373ff64adf735949f8236187ea6ae71761db9
  doublets_hashing_cell_lines.h5ad:  # Stoeckius et al. 2018
    recipe: tissues.hashed_lines
    sources:
      study:
        url: https://raw.githubusercontent.com/kostkalab/scds/c9054c2637dfab28d726f0a346d049080e25f84f/data/sce_chcl.rda
        checksum: sha256:d6722c21c3aa4d0b0d074e081c13958aecdaf36feebc2dba8fd69eff50912f89
  motor_cortex.h5ad:  # BRAIN Initiative Cell Census Network
    recipe: tissues.motor_cortex
    sources:
      study:
        url: https://raw.githubusercontent.com/saezlab/DOT/9e105ae59c7ffa605e5cc2208fcda0b1c4aeda15/data/dot.sample.rda
        checksum: sha256:0cd91eaef3c928e5d5f1bd5691284d2a0c87f62510b7ec99b6679476e78c4fec
  pollen_read_counts.h5ad:  # Pollen et al. 2014
    recipe: tissues.pollen
    sources:
      study:
        url: https://raw.githubusercontent.com/gongx030/scDatasets/dadacb5b9900eb936409982350f22b68cfb453df/data/pollen.rda
        checksum: sha256:b7b3e69ca63999e813ca83d67f8ed151c19f69bff190847cfc3a0b014a36f93a
  endocrine_pancreas.h5ad:  # Bastidas-Ponce et al. 2019
    recipe: tissues.endocrine_pancreas
    sources:
      study:
        url: https://raw.githubusercontent.com/GfellerLab/SuperCell/17602fee6699f40cf791a7666dab64cb158e46fb/data/pancreas.rda
        checksum: sha256:df3719108994a3cb2c20aaed8083026c6f4532774ba656cbaa38eea10580d5cf
  lymph_node.h5ad:  # Kleshchevnikov et al. 2022
    recipe: tissues.lymph_node
    sources:
      study:
        url: https://raw.githubusercontent.com/dmcable/spacexr/c45fa52a76014b2ee36c5ec854548450bbcd66f8/inst/extdata/Reference/Visium_Lymph_Ref/ref_downsampled.rds
        checksum: sha256:551e31799c07f54faefdf66c41f35b2c733c7412c22e6563670435e2fb821978
  pancreas_mouse.h5ad:  # Baron et al. 2016
    recipe: tissues.pancreas
    sources:
      study:
        url: https://raw.githubusercontent.com/lodimk2/chai/470ef58b36ee17c510c0ff2461f57c14f227adea/data/baron_mouse_1.rda
        checksum: sha256:479a80e704446d9a765a4b1832dee173cf1543b21c005f3dc7b65e4f8a790965
      labels:
        url: https://raw.githubusercontent.com/lodimk2/chai/470ef58b36ee17c510c0ff2461f57c14f227adea/data/baron_mouse_1_ground_truth.rda
        checksum: sha256:5665f1a96e88f63ad997db67cec8e3f9d97659c0fa077de81184b53b4930b4e4
  oligodendrocytes.h5ad:  # Marques et al. 2016
    recipe: tissues.oligodendrocytes
    sources:
      study:
        url: https://raw.githubusercontent.com/chernolabs/scX/110b664ed05e2d37dc6cca6871378ce3d83ca979/data/sce.rda
        checksum: sha256:c48ca6623af32e186b59785222e5b5d75054455d56c24f72223121cd367affbd
  stomach_gut.h5ad:  # Han et al. 2018
    recipe: tissues.stomach_gut
    sources:
      study:
        url: https://raw.githubusercontent.com/Papatheodorou-Group/scGOclust/6c081b1fabd7ef787515935ecf4e841e45c7e0ed/data/mmu_subset.rda
        checksum: sha256:f0896a1e2237a36c60665716495243969dbc882cbe66c9341cddadb1af6e1ea6
  muscularis.h5ad:  # The example of CatsCradle, by Laddach and Shapiro; probably from Progatzky et al. 2021
    recipe: tissues.muscularis
    sources:
      study:
        url: https://raw.githubusercontent.com/AnnaLaddach/CatsCradle/ab011d342f53ff6b9c9f1e4903dc7ff76826c44a/data/S.rda
        checksum: sha256:a9b370a602fba5f118c2362a01fea7592ee1e0b0d8d60e49282104b0ac9ea6ce
  marrow_stroma.h5ad:  # Matsushita et al. 2023
    recipe: tissues.marrow_stroma
    sources:
      study:
        url: https://raw.githubusercontent.com/welch-lab/CytoSimplex/a5176239e9062445fb19ae06ec5c563b65de773d/data/rnaRaw.rda
        checksum: sha256:2fff4ef5b918cbb641ba3b4c996723d99c937454b2f73909a0d0683fb1f53cb0
      labels:
        url: https://raw.githubusercontent.com/welch-lab/CytoSimplex/a5176239e9062445fb19ae06ec5c563b65de773d/data/rnaCluster.rda
        checksum: sha256:28e27e77beb08d5b574b1c2720e4633ad899489328c24947bf11013d60484a5a
  pbmc3k.h5ad:  # 10x Genomics; labels of Seurat's tutorial
    recipe: tissues.pbmc3k
    sources:
      logs:
        url: https://raw.githubusercontent.com/rnabioco/clustifyr/317bf51ef008cb198ec79dbef49dbc2afbd31886/data/pbmc_matrix.rda
        checksum: sha256:c8901a9fd9e9a4afa54e547d496eaa32c6a2061321e17b046ac61e158871b872
      cells:
        url: https://raw.githubusercontent.com/rnabioco/clustifyr/a38bd2363ed1dd8471e888a2d5e5117d8a88e038/data/pbmc_meta.rda
        checksum: sha256:df238012d0de5b5ad60009cbce75ad8390899d2decf6944ecf2dfc8bca283e5b
