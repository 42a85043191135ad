"""A TOC.xml and a currency file with every element that MIL-PRF-32283 defines."""

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'

_SHARED_METADATA = """\
<government_producer>
 <producer_name>Agence géographique € test</producer_name>
 <producer_address>1 Map Street</producer_address>
 <producer_information>Synthetic</producer_information>
</government_producer>
<security>
 <classification>U</classification>
 <country_code>US</country_code>
 <release_marking>PS</release_marking>
</security>
<governing_standard>
 <standard_name>ECRG</standard_name>
 <standard_number>MIL-PRF-32283</standard_number>
 <standard_date>21 FEB 2008</standard_date>
</governing_standard>"""

_EXTENSIONS = """\
<extension_list>
 <extension code="q7">
  <chart_code>Q7</chart_code>
  <chart_type>City</chart_type>
  <chart_scale>1:12.5 K</chart_scale>
  <chart_description>City plan</chart_description>
 </extension>
</extension_list>"""

TOC = f"""{DECLARATION}
<Table_of_Contents>
<file_header file_status="new">
<file_name>TOC.xml</file_name>
<media_metadata>
<media_title>Test disc</media_title>
{_SHARED_METADATA}
<number_of_volumes>02</number_of_volumes>
<volume_sequence_number>01</volume_sequence_number>
<stock_number>0042</stock_number>
<media_edition>03</media_edition>
<media_production_date>20080313</media_production_date>
<bounding_rectangle>
 <lat_lon>34.25,-85.5</lat_lon>
 <lat_lon>32.125,-82.75</lat_lon>
</bounding_rectangle>
<number_of_frames>2</number_of_frames>
<media_size>1234567</media_size>
<media_producer><producer_name>Test works</producer_name></media_producer>
<media_description>Two frames</media_description>
<archive_list number_of_archives="1">
 <prior_edition edition="2">
  <previous_title>Old disc</previous_title>
  <previous_edition>2</previous_edition>
  <previous_production_date>20070125</previous_production_date>
 </prior_edition>
</archive_list>
<legend_list number_of_legends="1" legend_directory="LEGEND">
 <legend>
  <legend_name>key.tif</legend_name>
  <legend_type>Key</legend_type>
  <legend_source>SEC</legend_source>
 </legend>
</legend_list>
</media_metadata>
</file_header>
<product product_title="Charts">
<disc id="Disc1">
<frame_list number_of_frames="2">
<scale size="1:500 K">
 <frame name="000000009s0013.lf2">
  <frame_path>clfc\\2</frame_path>
  <frame_version>001</frame_version>
  <frame_chart_type>lf</frame_chart_type>
  <frame_zone>2</frame_zone>
  <security><classification>R</classification><international_code>XN</international_code></security>
  <source_list number_of_sources="2"><source>North</source><source>South</source></source_list>
 </frame>
</scale>
<scale size="1:1000 K">
 <frame name="00000000220023.ona">
  <frame_path>conc\\a</frame_path>
  <frame_version>002</frame_version>
  <frame_chart_type>on</frame_chart_type>
  <frame_zone>a</frame_zone>
  <source_list number_of_sources="1"><source>East</source></source_list>
 </frame>
</scale>
</frame_list>
</disc>
</product>
<shapefile_list number_of_shapefiles="1">
 <shapefile>
  <file_name>frames_2.shp</file_name>
  <shape_scale>1:500 K</shape_scale>
  <bounding_rectangle><lat_lon>34.25,-85.5</lat_lon></bounding_rectangle>
 </shapefile>
</shapefile_list>
{_EXTENSIONS}
</Table_of_Contents>
"""

CURRENCY = f"""{DECLARATION}
<Frame_Currency_List>
<file_header file_updated="20090417">
<file_name>FrameCurrency.xml</file_name>
<file_metadata>
<file_description>Every frame</file_description>
<number_of_frames>1</number_of_frames>
{_SHARED_METADATA}
<file_producer><producer_name>Test works</producer_name></file_producer>
</file_metadata>
</file_header>
<frame_list number_of_frames="1">
<scale size="1:500 K">
 <frame name="000000009s0023.lf2">
  <frame_version>002</frame_version>
  <frame_chart_type>lf</frame_chart_type>
  <frame_zone>2</frame_zone>
  <located_on_product title="Charts">
   <product_title>Charts</product_title>
   <product_edition>4</product_edition>
   <product_date>20090326</product_date>
  </located_on_product>
 </frame>
</scale>
</frame_list>
{_EXTENSIONS}
</Frame_Currency_List>
"""
